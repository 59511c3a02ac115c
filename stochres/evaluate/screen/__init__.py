"""The screen: a fast sweep that clears most scenarios with no LP."""
