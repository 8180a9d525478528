"""What a live market knows of its feeder, from the operator's files. `live.LiveFeeder` joins the parts."""
