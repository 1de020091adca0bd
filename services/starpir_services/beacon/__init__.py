"""The beacon: tickets, masks, item keys, and the ledger of credits."""
