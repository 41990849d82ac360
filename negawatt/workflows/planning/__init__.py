"""Planning the next season: how large a pilot, and whom to enroll."""
