"""Why the tunnel loses a packet. These are among the names in Status.packet_drops."""

from enum import StrEnum


class Drop(StrEnum):
    NO_ROUTE = "ip_no_route"
    WRONG_ADDRESS = "ip_wrong_address"
    TOO_BIG = "ip_too_big"
    UNREACHABLE = "ip_unreachable"
    NOT_TAKEN = "ip_not_taken"
