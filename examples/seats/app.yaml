# Seat booking. No seat is sold twice, however many people want it at once:
#
#   bohm call put shows '{"id": 1, "seats": 200}'
#   bohm call book 1 17 ada
#   bohm call book_any 1 bob
#   bohm call free_seats 1
tables:
  shows:
    columns:
      id: int64
      seats: int64  # They are numbered from 1.
    key: [id]
  tickets:          # A seat is free while it has no ticket.
    columns:
      show: int64
      seat: int64
      customer: string
    key: [show, seat]
procedures: [seats.lua]
