"""Figures, tables and sentences made from results. Nothing here imports Streamlit."""
