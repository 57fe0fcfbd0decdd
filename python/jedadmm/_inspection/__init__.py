"""What `jedadmm inspect` measures in a recording, and how it says so."""
