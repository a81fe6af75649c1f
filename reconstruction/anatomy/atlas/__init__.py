"""Another animal's anatomy, and how it is deformed to stand for the subject's."""
