using System.Collections.Concurrent;
using System.Diagnostics;
using System.Runtime.InteropServices;

namespace IrsFl.TestSupport;

internal sealed record Outcome(int ExitCode, string Output, string Errors)
{
    public Outcome Succeeded()
    {
        Assert.True(ExitCode == 0, $"Exit code {ExitCode}:\n{Errors}\n{Output}");
        return this;
    }

    /// <summary>Asserts a clean failure: the exit code, the words, and no stack trace.</summary>
    public void Failed(int exitCode, params string[] words)
    {
        Assert.True(ExitCode == exitCode, $"Exit code {ExitCode}, not {exitCode}:\n{Errors}");
        Assert.All(words, word => Assert.True(Errors.Contains(word, StringComparison.Ordinal), $"No '{word}' in:\n{Errors}"));
        Assert.DoesNotContain("   at ", Errors);
    }
}

internal static class Subprocess
{
    private const string SystemPython = "/usr/bin/python3";
    private static readonly ConcurrentDictionary<string, bool> HasModules = [];

    // A shell starts background jobs with SIGINT ignored, and nohup does so with SIGHUP. Children would inherit that.
    static Subprocess()
    {
        const int HangUp = 1, Interrupt = 2;
        const nint Default = 0, Ignored = 1;
        foreach (var number in OperatingSystem.IsWindows() ? [] : new[] { HangUp, Interrupt })
        {
            // Room for a struct sigaction, which begins with the handler.
            var action = new nint[32];
            if (sigaction(number, null, action) == 0 && action[0] == Ignored)
            {
                action[0] = Default;
                Assert.Equal(0, sigaction(number, action, null));
            }
        }
    }

    /// <summary>How long any test waits before it calls something hung: far more than the slowest machine needs.</summary>
    public static TimeSpan Patience { get; } = TimeSpan.FromMinutes(15);

    public static ProcessStartInfo Describe(string program, IEnumerable<string> arguments, string? folder = null) =>
        new(program, arguments)
        {
            RedirectStandardInput = true,
            RedirectStandardOutput = true,
            RedirectStandardError = true,
            // This process's own may be another test's for the moment.
            WorkingDirectory = folder ?? AppContext.BaseDirectory,
        };

    public static Outcome Run(string program, params string[] arguments) => Run(Describe(program, arguments));

    public static Outcome Run(ProcessStartInfo start)
    {
        using var process = Process.Start(start)!;
        process.StandardInput.Close();
        // Own threads: a starved thread pool would stall the pipes.
        var output = Task.Factory.StartNew(process.StandardOutput.ReadToEnd, TaskCreationOptions.LongRunning);
        var errors = Task.Factory.StartNew(process.StandardError.ReadToEnd, TaskCreationOptions.LongRunning);
        if (!process.WaitForExit(Patience))
        {
            process.Kill(entireProcessTree: true);
            Assert.Fail($"{start.FileName} {string.Join(' ', start.ArgumentList)} hung.");
        }

        return new Outcome(process.ExitCode, output.Result, errors.Result);
    }

    /// <summary>Runs a script on the system's Python; skips the test when one of the modules is missing.</summary>
    public static string Python(string modules, string script, params string[] arguments)
    {
        Assert.SkipUnless(
            File.Exists(SystemPython) && HasModules.GetOrAdd(modules, _ => Run(SystemPython, "-c", $"import {modules}").ExitCode == 0),
            $"{SystemPython} with {modules} is not installed; ./test.sh installs it."
        );
        return Run(SystemPython, ["-B", "-c", script, .. arguments]).Succeeded().Output;
    }

    [DllImport("libc")]
    private static extern int sigaction(int number, nint[]? action, [Out] nint[]? before);
}
