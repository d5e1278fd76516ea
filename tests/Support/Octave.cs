namespace IrsFl.TestSupport;

internal static class Octave
{
    private const string Program = "/usr/bin/octave-cli";

    /// <summary>Runs a script in the folder, and gives what it printed; skips the test when Octave is missing.</summary>
    public static string Run(TempFolder folder, string script)
    {
        Needs.Files("octave", Program);
        var start = Subprocess.Describe(Program, ["--norc", "--no-history", "--quiet", "--eval", script], folder.Root);
        start.Environment["LC_ALL"] = "C.UTF-8";
        return Subprocess.Run(start).Succeeded().Output;
    }
}
