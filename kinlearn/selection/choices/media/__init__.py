"""The choices for transport through a medium: its start or source, its walls, its layers and its law of scattering."""
