"""The reproduction of the paper: experiments, published figures and claims."""
