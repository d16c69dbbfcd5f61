"""Cell-DEVS models in the files of CD++, read into a `CellSpace`."""
