"""From measured speeds and times to profiles and live reports."""
