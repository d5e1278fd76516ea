using System.Diagnostics;
using System.Text.Json.Nodes;
using IrsFl.Testbed.Formats;

namespace IrsFl.TestSupport;

/// <summary>Tests that run the built irsfl program as a user would, in an empty folder.</summary>
public abstract class ToolTest : IDisposable
{
    /// <summary>For a script that has imported irsfl: asserts that a call is refused, with this cause.</summary>
    internal const string PythonRefused = """
        def refused(cause, call, *arguments, **named):
            try:
                call(*arguments, **named)
            except irsfl.BadInputError as error:
                assert cause in str(error), error
            else:
                raise AssertionError(cause)

        """;

    private readonly List<Process> _started = [];

    internal static string Executable { get; } =
        Path.Combine(AppContext.BaseDirectory, OperatingSystem.IsWindows() ? "irsfl.exe" : "irsfl");

    /// <summary>A bench that calibrates quickly.</summary>
    internal static string[] Small =>
        Set("nodes.count=3", "irs.rows=4", "irs.columns=4", "simulation.receiver_antenna_gain_db=24", "training.images=600");

    internal static CancellationToken Cancel => TestContext.Current.CancellationToken;

    internal TempFolder Folder { get; } = new();

    public void Dispose()
    {
        foreach (var process in _started)
        {
            // Not a kill at first, so that an emulator removes its endpoints.
            if (!process.HasExited && Signal(process, "TERM") is null)
            {
                process.Kill(entireProcessTree: true);
            }

            process.Dispose();
        }

        Folder.Dispose();
        GC.SuppressFinalize(this);
    }

    internal static string[] Set(params string[] settings) => [.. settings.SelectMany(setting => new[] { "--set", setting })];

    /// <summary>The exit code after a signal; null if the process does not end.</summary>
    internal static int? Signal(Process process, string name)
    {
        Subprocess.Run("/bin/sh", "-c", $"kill -{name} {process.Id}");
        return process.WaitForExit(Subprocess.Patience) ? process.ExitCode : null;
    }

    internal static void WaitUntil(Func<bool> condition)
    {
        for (var watch = Stopwatch.StartNew(); !condition(); Thread.Sleep(10))
        {
            Assert.True(watch.Elapsed < Subprocess.Patience, "Waited in vain.");
        }
    }

    /// <summary>A tiny data set in MNIST's format, in which a bright row gives the label away.</summary>
    internal static void WriteImages(string folder)
    {
        Directory.CreateDirectory(folder);
        foreach (var part in new[] { "train", "t10k" })
        {
            File.WriteAllBytes(
                Path.Combine(folder, $"{part}-labels-idx1-ubyte"),
                [0, 0, 8, 1, 0, 0, 0, 200, .. Enumerable.Range(0, 200).Select(image => (byte)(image % 10))]
            );
            File.WriteAllBytes(
                Path.Combine(folder, $"{part}-images-idx3-ubyte"),
                [
                    0,
                    0,
                    8,
                    3,
                    0,
                    0,
                    0,
                    200,
                    0,
                    0,
                    0,
                    10,
                    0,
                    0,
                    0,
                    4,
                    .. Enumerable.Range(0, 200 * 40).Select(i => (byte)(i % 40 / 4 == i / 40 % 10 ? 200 : i * 7 % 23)),
                ]
            );
        }
    }

    internal static string ExamplePath(string name) => Path.Combine(TestData.RepositoryRoot, "examples", name);

    internal ProcessStartInfo Describe(params string[] arguments) => Subprocess.Describe(Executable, arguments, Folder.Root);

    internal virtual Outcome Run(params string[] arguments) => Subprocess.Run(Describe(arguments));

    internal Process Start(params string[] arguments)
    {
        var process = Process.Start(Describe(arguments))!;
        process.BeginErrorReadLine();
        _started.Add(process);
        return process;
    }

    internal JsonNode Json(string name) => JsonNode.Parse(File.ReadAllText(Folder[name]))!;

    internal string[] Lines(string name) =>
        File.Exists(Folder[name]) ? InputFile.ReadText(Folder[name], 64).Split('\n', StringSplitOptions.RemoveEmptyEntries) : [];

    /// <summary>Runs a script in the folder, with the tool in IRSFL and its Python module importable.</summary>
    internal string Python(string modules, string script, params string[] arguments) =>
        Subprocess.Python(
            modules,
            $"import os, sys\nos.chdir(sys.argv.pop(1))\nos.environ['IRSFL'] = sys.argv.pop(1)\nsys.path.insert(0, sys.argv.pop(1))\n{script}",
            [Folder.Root, Executable, Path.Combine(TestData.RepositoryRoot, "python"), .. arguments]
        );

    internal string Example(string modules, string name, params string[] arguments) =>
        Python(
            modules,
            "import runpy\nsys.argv.pop(0)\nrunpy.run_path(sys.argv[0], run_name='__main__')",
            [ExamplePath(name), .. arguments]
        );
}
