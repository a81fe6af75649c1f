"""Serial controllers, byte for byte, as far as public drivers show their protocols.

A reply that no source confirms is marked as a guess where it is made. Only the MC600's homing
relies on one.
"""
