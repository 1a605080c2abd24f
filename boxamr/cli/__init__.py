"""The boxamr command, apps, progress and pictures."""
