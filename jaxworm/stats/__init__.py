"""From bins to estimates with errors, and to the reasons not to trust them."""
