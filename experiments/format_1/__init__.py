"""What only the first stored format needs. The rest of netsim sees what it holds as format 2."""
