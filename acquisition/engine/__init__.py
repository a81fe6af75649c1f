"""The state machine that carries out a plan. Start at `orchestrator`."""
