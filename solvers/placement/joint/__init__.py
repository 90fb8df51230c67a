"""`joint`: placement and routing together, on any network. docs/joint.md describes the method."""
