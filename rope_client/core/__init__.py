"""What both clients share. It builds requests and reads answers, and does no I/O."""
