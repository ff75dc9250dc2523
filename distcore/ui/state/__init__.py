"""What the server holds for each browser: cases, edits, jobs and results. No Streamlit."""
