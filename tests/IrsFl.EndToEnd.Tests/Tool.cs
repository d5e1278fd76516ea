using System.Diagnostics;

namespace IrsFl.EndToEnd.Tests;

/// <summary>The built irsfl program, run as a user would.</summary>
internal static class Tool
{
    public static string Executable { get; } =
        Path.Combine(AppContext.BaseDirectory, OperatingSystem.IsWindows() ? "irsfl.exe" : "irsfl");

    public static Outcome Run(TempFolder folder, params string[] arguments) => Subprocess.Run(Describe(folder, arguments));

    public static ProcessStartInfo Describe(TempFolder folder, params string[] arguments) =>
        Subprocess.Describe(Executable, arguments, folder.Root);
}
