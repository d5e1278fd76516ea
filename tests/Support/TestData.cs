namespace IrsFl.TestSupport;

/// <summary>Finds the repository and the data that it does not ship.</summary>
internal static class TestData
{
    public static string RepositoryRoot { get; } = FindRoot();

    /// <summary>The NumPy and CVXOPT programs, and under plan-cases their problems.</summary>
    public static string Reference { get; } = Path.Combine(RepositoryRoot, "tests", "reference");

    /// <summary>The four files of Fashion-MNIST, as their publisher serves them.</summary>
    public static string FashionMnist => Installed("dataset-fashion-mnist", "/usr/share/datasets/fashion-mnist");

    /// <summary>A file in scikit-rf's package, such as tests/ntwk4.s2p.</summary>
    public static string ScikitRf(string relativePath) =>
        Installed("python3-scikit-rf", $"/usr/lib/python3/dist-packages/skrf/{relativePath}");

    /// <summary>A path under IRSFL_TEST_DATA; skips the test when it is not there.</summary>
    public static string External(string relativePath)
    {
        var root = Environment.GetEnvironmentVariable("IRSFL_TEST_DATA");
        Assert.SkipWhen(string.IsNullOrEmpty(root), $"IRSFL_TEST_DATA is not set, so {relativePath} is not available.");
        var path = Path.GetFullPath(Path.Combine(root, relativePath));
        Assert.SkipUnless(Path.Exists(path), $"{path} does not exist.");
        return path;
    }

    private static string Installed(string package, string path)
    {
        Needs.Files(package, path);
        return path;
    }

    private static string FindRoot()
    {
        var folder = AppContext.BaseDirectory;
        while (!File.Exists(Path.Combine(folder, "IrsFl.Testbed.sln")))
        {
            folder = Path.GetDirectoryName(folder) ?? throw new InvalidOperationException("The tests run from a checkout.");
        }

        return folder;
    }
}
