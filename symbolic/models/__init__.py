"""What is minimised. After a change here, `make build` derives every kernel anew."""
