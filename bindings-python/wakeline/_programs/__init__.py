"""What the `wakeline` command runs in a user's interpreter."""
