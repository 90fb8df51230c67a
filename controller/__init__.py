"""The OpenFlow controller: pure flow computation and planning inside a thin os-ken shell."""
