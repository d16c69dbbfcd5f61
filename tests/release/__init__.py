"""What each release offered and gave, and how to ask the installed epicell the same."""
