"""What the solvers on blocks, trees and unstructured meshes share."""
