"""What can be asked of any study: its size, optimum, boundary, envelope and assurance."""
