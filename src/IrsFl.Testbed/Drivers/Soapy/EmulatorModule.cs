using System.ComponentModel;
using System.Diagnostics;
using System.Security.Cryptography;
using IrsFl.Testbed.Devices;
using IrsFl.Testbed.Formats;

namespace IrsFl.Testbed.Drivers.Soapy;

/// <summary>Our SoapySDR module, which reaches the emulator's radios. Compiled on first use, for the SoapySDR at hand.</summary>
internal static class EmulatorModule
{
    public const string DriverName = "irsfl";
    private const string SourceName = "irsfl_module.cpp";
    private const string Hint =
        "The emulator's SoapySDR module needs a C++ compiler and SoapySDR's headers (Debian: apt install g++ libsoapysdr-dev)";
    private static readonly Lazy<string> Built = new(Build);
    private static bool _isLoaded;

    /// <summary>The module's file, alone in a folder that SOAPY_SDR_PLUGIN_PATH can name.</summary>
    public static string Path => Built.Value;

    /// <summary>Loads this module if the driver is ours. SoapySDR then loads no others, so they follow on demand.</summary>
    public static void LoadModulesFor(string? driver)
    {
        if (driver == DriverName)
        {
            SoapyNative.TakeString(SoapyNative.SoapySDR_loadModule(Path));
            _isLoaded = true;
        }
        else if (_isLoaded)
        {
            SoapyNative.SoapySDR_loadModules();
        }
    }

    private static string Build()
    {
        var source = EmbeddedFiles.Read($"soapy-module/{SourceName}");
        var folder = System.IO.Path.Combine(
            UserCache.Folder,
            "soapy-module",
            Convert.ToHexStringLower(SHA256.HashData(source))[..12]
        );
        var module = System.IO.Path.Combine(folder, "libirsflSupport.so");
        if (File.Exists(module))
        {
            return module;
        }

        Directory.CreateDirectory(folder);
        var draft = Invariant($"{module}.part-{Environment.ProcessId}");
        string[] arguments = ["-std=c++17", "-O1", "-shared", "-fPIC", "-x", "c++", "-", "-o", draft, "-lSoapySDR"];
        try
        {
            using var compiler = Process.Start(
                new ProcessStartInfo("c++", arguments) { RedirectStandardInput = true, RedirectStandardError = true }
            )!;
            compiler.StandardInput.BaseStream.Write(source);
            compiler.StandardInput.Close();
            var errors = compiler.StandardError.ReadToEnd();
            compiler.WaitForExit();
            if (compiler.ExitCode != 0)
            {
                throw new DeviceFaultException(DeviceFault.Unavailable, $"{Hint}. The compiler said: {errors.Split('\n')[0]}");
            }
        }
        catch (Win32Exception cause)
        {
            throw new DeviceFaultException(DeviceFault.Unavailable, $"{Hint}, and there is no 'c++'.", cause);
        }

        File.Move(draft, module, overwrite: true);
        return module;
    }
}
