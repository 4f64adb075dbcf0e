"""The table of animals and events that every layout comes to: its audit, and its cutting."""
