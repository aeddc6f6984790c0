"""Who hears whom, and when: topologies, link models and message delivery."""
