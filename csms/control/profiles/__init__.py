"""What each charger holds, the fuse rule, and sending and verifying profiles."""
