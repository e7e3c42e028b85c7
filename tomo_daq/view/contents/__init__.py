"""What the page shows for a viewer's choices: one state with its history, or two side by side."""
