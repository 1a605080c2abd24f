"""VTKHDF files, which ParaView opens."""
