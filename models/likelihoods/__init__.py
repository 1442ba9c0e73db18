"""How observations may lie about their mean."""
