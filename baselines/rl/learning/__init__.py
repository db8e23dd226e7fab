"""The learners, their settings, and the loop that trains them."""
