"""Other ways to do what pexfast does. They need the extra pexfast[peers]."""
