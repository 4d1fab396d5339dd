//! What every front end of dinrail calls.
