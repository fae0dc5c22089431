"""Payoffs: arrays in, cash flows out."""
