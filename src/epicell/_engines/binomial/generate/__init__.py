"""Write the kernel of a plan. `program` puts together what the other modules write."""
