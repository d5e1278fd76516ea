namespace IrsFl.TestSupport;

/// <summary>Skips a test, with the reason, when a system package that ./test.sh installs is missing.</summary>
internal static class Needs
{
    public static void Linux() => Assert.SkipUnless(OperatingSystem.IsLinux(), "Pseudo-terminals and the emulator need Linux.");

    public static void Files(string packages, params string[] paths)
    {
        Linux();
        Assert.SkipUnless(paths.All(Path.Exists), $"This needs {packages}; ./test.sh installs them.");
    }

    public static void Soapy() => Files("g++ and libsoapysdr-dev", "/usr/bin/c++", "/usr/include/SoapySDR/Device.hpp");
}
