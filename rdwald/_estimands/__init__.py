"""What can be estimated. Each estimand declares what it supports, and estimates on a window."""
