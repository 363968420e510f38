"""Stations and pipelines, validated."""
