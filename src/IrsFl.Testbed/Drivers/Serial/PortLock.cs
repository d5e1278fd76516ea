using System.Security.Cryptography;
using System.Text;
using IrsFl.Testbed.Devices;

namespace IrsFl.Testbed.Drivers.Serial;

/// <summary>Keeps a second controller off a port, which the system alone may not do. The lock dies with the process.</summary>
internal sealed class PortLock : IDisposable
{
    private readonly Dictionary<string, FileStream> _held = [];

    /// <summary>Locks the name and what it links to, which may change when the board is plugged in again.</summary>
    public void Take(string port)
    {
        var path = OperatingSystem.IsWindows() ? port.ToUpperInvariant() : Path.GetFullPath(port);
        var target = File.Exists(path) ? File.ResolveLinkTarget(path, returnFinalTarget: true)?.FullName ?? path : path;
        foreach (var stale in _held.Keys.Except([path, target]).ToArray())
        {
            _held[stale].Dispose();
            _held.Remove(stale);
        }

        foreach (var name in new[] { path, target }.Where(name => !_held.ContainsKey(name)))
        {
            // Not TMPDIR: all users must meet in one place. Reading is enough to lock another user's file.
            var file = Path.Combine(
                OperatingSystem.IsWindows() ? Path.GetTempPath() : "/tmp",
                $"irsfl-port-{Convert.ToHexStringLower(SHA256.HashData(Encoding.UTF8.GetBytes(name)))[..16]}.lock"
            );
            try
            {
                _held[name] = new FileStream(
                    file,
                    File.Exists(file) ? FileMode.Open : FileMode.OpenOrCreate,
                    FileAccess.Read,
                    FileShare.None
                );
            }
            catch (IOException cause)
            {
                throw new DeviceFaultException(
                    DeviceFault.Unavailable,
                    $"{port}: in use by another controller. Stop that one first: two on one board spoil both experiments.",
                    cause
                );
            }
        }
    }

    public void Dispose()
    {
        foreach (var file in _held.Values)
        {
            file.Dispose();
        }

        _held.Clear();
    }
}
