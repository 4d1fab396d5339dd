//! The front ends of dinrail.
