"""Are Se and Sp, or PPV and NPV, above their goals?"""
