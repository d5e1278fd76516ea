using Xunit.Sdk;
using Xunit.v3;

// By class, the last long one would leave the other cores idle.
[assembly: Parallelization(Mode = ParallelMode.All)]
