"""What turns stage into discharge: one module for each standard or method."""
