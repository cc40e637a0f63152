"""The ground station: packets in, products out, commands up."""
