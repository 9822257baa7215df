"""SubSup, SupSub and ModMod: three steps of one loop."""
