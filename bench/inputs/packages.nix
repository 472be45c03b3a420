# A package set in the manner of nixpkgs: a fixed point, with overlays, dependencies and string contexts.
let
  inherit (builtins) attrValues concatStringsSep foldl' genList length listToAttrs map mapAttrs sort stringLength;
  count = 6000;
  name = n: "package-${toString n}";
  modulo = a: b: a - a / b * b;
  make = self: n: rec {
    pname = name n;
    version = "${toString (n / 100)}.${toString (modulo n 100)}";
    inputs = if n < 10 then [ ] else genList (k: self.${name (modulo (n * 31 + k * 17) (n / 2))}) 6;
    flags = map (input: "--with-${input.pname}=${input.version}") inputs;
    depth = 1 + foldl' (most: input: if input.depth > most then input.depth else most) 0 inputs;
    meta = { description = concatStringsSep " " (sort (a: b: a < b) flags); platforms = genList toString 8; };
  };
  base = self: listToAttrs (genList (n: { name = name n; value = make self n; }) count);
  overlay = level: previous: self:
    mapAttrs (_: package: package // { meta = package.meta // { inherit level; }; }) (previous self);
  packageSet = levels: let self = foldl' (set: level: overlay level set) base (genList (n: n) levels) self; in self;
  weight = package: package.depth + stringLength package.meta.description + length package.meta.platforms;
  total = set: foldl' (sum: package: sum + weight package) 0 (attrValues set);
  kept = genList (n: packageSet (n + 4)) 6;
  sumOver = foldl' (sum: set: sum + total set) 0;
in
sumOver kept + foldl' (sum: n: sum + total (packageSet 12)) 0 (genList (n: n) 16) + sumOver kept
