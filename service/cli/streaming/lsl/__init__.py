"""The bridge to Lab Streaming Layer."""
