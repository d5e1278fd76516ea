namespace IrsFl.Testbed.Formats;

/// <summary>Where downloads and built modules are kept: IRSFL_CACHE, or the system's cache folder for this user.</summary>
internal static class UserCache
{
    public static string Folder => Variable("IRSFL_CACHE") ?? Path.Combine(SystemFolder, "irsfl");

    private static string SystemFolder
    {
        get
        {
            var home = Environment.GetFolderPath(
                Environment.SpecialFolder.UserProfile,
                Environment.SpecialFolderOption.DoNotVerify
            );
            return OperatingSystem.IsWindows() ? Environment.GetFolderPath(Environment.SpecialFolder.LocalApplicationData)
                : OperatingSystem.IsMacOS() ? Path.Combine(home, "Library", "Caches")
                : Variable("XDG_CACHE_HOME") ?? Path.Combine(home, ".cache");
        }
    }

    private static string? Variable(string name) =>
        Environment.GetEnvironmentVariable(name) is { Length: > 0 } value ? value : null;
}
