"""What happens unattended: triggers, the look runner, publishing, the inbox and notices."""
