"""What a retrieval does on the network. The SDK in starpir.client is its public face."""
